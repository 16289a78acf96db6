"""One job and its folder: the result, the journal of calls, the plots."""
