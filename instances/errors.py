"""What bad or doubtful input raises."""


class InputError(ValueError):
    """Bad input or usage. The message gives the place, the cause and a remedy."""


class VoltwayWarning(UserWarning):
    """Something worth knowing that does not stop the work."""
