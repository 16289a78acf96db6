"""One audit for each kind of problem."""
