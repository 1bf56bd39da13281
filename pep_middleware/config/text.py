"""Names from files and servers, made safe to print."""


def one_line(text: str) -> str:
    """Escape the characters that could start a new line or control a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
