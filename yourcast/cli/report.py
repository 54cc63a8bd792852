"""``yourcast report``."""


def report() -> None:
    raise NotImplementedError
