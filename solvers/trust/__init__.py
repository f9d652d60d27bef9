"""How far to trust a completion: hold-outs, baselines, intervals and suspect cells."""


def __getattr__(name: str) -> object:
    if name != "assess":
        raise AttributeError(name)
    from solvers.trust.assessment import assess

    return assess
