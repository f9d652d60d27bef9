"""The Tucker and PARAFAC forms of a completed tensor."""
