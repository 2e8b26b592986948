"""How likely branches are to be out, alone and together."""
