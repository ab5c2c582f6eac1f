"""What study.py imports."""


def shrunk(value):
    return 0.9 * value


def level(params):
    return params["mean"]
