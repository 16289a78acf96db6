origin:
- /project
- []
- 39146edc8f11
- null
words:
- target=joint
- 'target.inputs={load: {name: norm}, gap: {name: norm}}'
- estimand=probability
- estimand.model=beam.py:outputs
- estimand.of=reserve<0
- estimand.vectorized=false
- method=importance
- budget=400
- plots=false
- tracking.enabled=false
- save_draws=20
config:
  n: 100000
  seed: 0
  replicates: 1
  rtol: null
  budget: 400
  workers: null
  processes: false
  dask: null
  save_draws: 20
  plots: false
  audit:
    enabled: true
    budget: null
  tracking:
    enabled: false
    experiment: null
    run_name: null
    tags: null
  target:
    _target_: samplers.targets.joint
    inputs:
      load:
        name: norm
      gap:
        name: norm
    correlation: null
    correlation_of: values
  proposal:
    _target_: pipeline.sources.AutoProposal
    pilot: null
    file: null
  method:
    _target_: samplers.methods.importance.Importance
    points: random
  estimand:
    _target_: samplers.estimands.mean.Probability
    of: reserve<0
    function: null
    params: null
    model: beam.py:outputs
    vectorized: false
    on_failure: refuse
    given: null
    controls: null
choices:
  target: joint
  proposal: auto
  method: importance
  estimand: probability
number: null
digests:
  beam.py: 89b8353632949d4670e49c940e41930cc60717be30d42a6eed7e766bab7824dc
