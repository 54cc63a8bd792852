"""A regression in every cross section, tied together by penalties."""
