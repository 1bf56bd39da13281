"""Names from files and servers, made safe to print."""


def one_line(text: str) -> str:
    """Escapes what could start a line of its own or steer a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
