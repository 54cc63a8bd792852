"""``yourcast check``."""


def check() -> None:
    raise NotImplementedError
