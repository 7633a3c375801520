"""Errors and warnings as sentences for someone in the viewer."""

import re

# Other first words may be an option's or a file's name, whose case matters.
_ORDINARY_WORD = re.compile(
    r"(the|an?|no|this|these|cannot|unknown|drag|choose|there|in|it|some|only|every) "
)
# The libraries name their remedies as flags and commands. These have a control that does the same.
_CONTROLS = {
    r"(pass|with|give) --overwrite": lambda found: f"{'with' if found[1] == 'with' else 'tick'} Overwrite",
    r"(axes )?\(--axes\)|--axes \(axes= in Python\)": lambda _: "Axes",
    r"--(overwrite|axes|memory|tile|workers|scheduler|wells)\b": lambda found: found[1].capitalize(),
    r"--spacing\b|--pixel-size\b": lambda _: "the pixel size",
    r"give its optics \([^)]*\) or a PSF": lambda _: "choose Microscope or a PSF under Blur",
    r"give --psf confocal": lambda _: "choose Microscope under Blur",
    r"give --psf(?= *($|[,;]))|give a PSF(?= if)": lambda _: "choose one under Blur",
    r"--vary-psf\b": lambda _: "Vary blur",
    r"--refine-psf\b": lambda _: "Refine blur",
    r"`krylov batch`": lambda _: "Batch",
    r"with `krylov psf[^`]*`( or krylov_core\.psf\.prepare)?": lambda _: (
        "in the PSF dock, as one measured spot"
    ),
}
_COMMAND_LINE = re.compile(r"(?<![^\s(`])--[a-z]{2}|`krylov ")
_QUOTED = re.compile(r"""((?<!\w)'[^']*'(?!\w)|"[^"]*")""")


def explain(error: Exception) -> str:
    """An error as a sentence."""
    if isinstance(error, MemoryError):
        return "There is not enough memory; close other layers, or restore the image in tiles with Batch."
    return sentence(str(error) or type(error).__name__)


def sentence(text: str) -> str:
    """One of the library's messages, with a capital and a full stop."""
    text = without_flags(text)
    if _ORDINARY_WORD.match(text):
        text = text[0].upper() + text[1:]
    return text if text.endswith((".", "?")) else text + "."


def without_flags(text: str) -> str:
    """Text with controls in place of the command line's flags. Advice that has no control is left out."""
    return "\n".join(map(_line_without_flags, text.split("\n")))


def _line_without_flags(line: str) -> str:
    # What is quoted is the user's own, such as a layer's name.
    pieces = _QUOTED.split(line)
    quoted, line = (
        pieces[1::2],
        "".join(f"\0{at // 2}\0" if at % 2 else piece for at, piece in enumerate(pieces)),
    )
    for pattern, control in _CONTROLS.items():
        line = re.sub(rf"(?<![^\s(]){pattern}", control, line)
    line = re.sub(r" \([^()]*\)", lambda aside: "" if _COMMAND_LINE.search(aside[0]) else aside[0], line)
    cause, *advice = re.split(r"(?=; |, or )", line)
    kept = [clause for clause in advice if not _COMMAND_LINE.search(clause)]
    if kept and kept[0] is not advice[0] and advice[0].startswith("; "):
        kept[0] = re.sub("^, or ", "; ", kept[0])
    line = re.sub(r"(?<![^\s(`])--(?=[a-z]{2})", "", cause) + "".join(kept)
    return re.sub(r"\0(\d+)\0", lambda found: quoted[int(found[1])], line)


def plain(text: str) -> str:
    """Text that a notification will not read as markup: an invisible joiner spoils every tag."""
    return text.replace("<", "<\N{WORD JOINER}").replace("&", "&\N{WORD JOINER}")


def curve_name(encoding: str | float) -> str:
    """Such as "sRGB" or "gamma 2.2"."""
    return encoding.replace("srgb", "sRGB") if isinstance(encoding, str) else f"gamma {encoding:.3g}"


def counted(count: int, noun: str) -> str:
    """Such as "1 bead" or "1,200 pixels"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
