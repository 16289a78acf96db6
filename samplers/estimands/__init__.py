"""The numbers that a run can estimate. None of them knows which method made the draws."""
