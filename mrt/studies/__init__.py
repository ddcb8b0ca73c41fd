"""Studies of parameters, of rival models, and of what a paper claims."""
