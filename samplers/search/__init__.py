"""Finding where a function has its mass, for the methods, the tuning, the audit and the plots."""
