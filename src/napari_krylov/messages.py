"""Errors and warnings as sentences for the user."""

# Other first words may be an option's or a file's name, whose case matters.
_ORDINARY_WORDS = (
    "the ",
    "a ",
    "an ",
    "no ",
    "this ",
    "cannot ",
    "unknown ",
    "drag ",
    "choose ",
    "there ",
    "in ",
    "it ",
)


def explain(error: Exception) -> str:
    """An error as a sentence."""
    if isinstance(error, MemoryError):
        return "There is not enough memory; close other layers, or restore the image in tiles with Batch."
    return sentence(str(error) or type(error).__name__)


def sentence(text: str) -> str:
    """One of the library's messages, with a capital and a full stop."""
    if text.startswith(_ORDINARY_WORDS):
        text = text[0].upper() + text[1:]
    return text if text.endswith((".", "?")) else text + "."


def plain(text: str) -> str:
    """Text that a notification will not read as markup: an invisible joiner spoils every tag."""
    return text.replace("<", "<\N{WORD JOINER}").replace("&", "&\N{WORD JOINER}")
