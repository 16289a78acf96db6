# Finitely many values, with their weights.
_target_: pipeline.config.sources.table_target
values: null # such as [1, 2, 5]
weights: null # need not add up to 1; null for equal ones
file: null # or a CSV, TSV, Parquet or xlsx file with the columns value and weight
names: null # a name for x, such as [load]
