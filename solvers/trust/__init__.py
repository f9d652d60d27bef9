"""How far to trust a completion: hold-outs, baselines, intervals and suspect cells."""
