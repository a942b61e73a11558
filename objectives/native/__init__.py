"""Expression graphs as machine code, through LLVM. Each value is a vector of lanes, one for each run."""
