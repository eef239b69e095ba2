"""Models, chains and `load`: they check their arguments, then call the layers below."""
