"""Random sharp scenes of many kinds, as grey levels from 0 to 255. Each takes a generator and a side."""

import string
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import fft, ndimage, spatial
from skimage import data

# Shapes are drawn on pixels this many times finer.
FINE = 3
PHOTOS = "astronaut camera chelsea coffee coins motorcycle_left motorcycle_right rocket".split()  # noqa: SIM905


def between(rng, low, high, size=None):
    """Uniform in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def clouds(rng, side, slope=3.0, finest=0.0):
    """Gaussian noise of unit spread whose power falls by that `slope`, smoothed by the sigma `finest`."""
    radius = np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side)) + 1 / side
    shape = radius ** (-slope / 2) * np.exp(-2 * (np.pi * finest * radius) ** 2)
    field = fft.irfft2(fft.rfft2(rng.standard_normal((side, side))) * shape, (side, side))
    return (field - field.mean()) / field.std()


@cache
def _file(name):
    (path,) = Path(data.__file__).parent.glob(f"{name}.*g")
    return Image.open(path).convert("L").convert("F")


def _cut(rng, side, names, most=2.2):
    """Part of a bundled picture, shrunk by up to `most`, and turned."""
    picture = _file(rng.choice(names))
    shrink = max(min(between(rng, 1, most) if rng.random() < 0.7 else 1, min(picture.size) / side), 1)
    if shrink > 1:
        how = rng.choice([Image.Resampling.BOX, Image.Resampling.LANCZOS, Image.Resampling.HAMMING])
        picture = picture.resize([round(size / shrink) for size in picture.size], int(how))
    image = np.asarray(picture, float)
    image = np.pad(image, [(0, max(side - size, 0)) for size in image.shape], "symmetric")
    top, left = (rng.integers(size - side + 1) for size in image.shape)
    return np.rot90(image[top : top + side, left : left + side], rng.integers(4)).clip(0, 255)


def _canvas(side, level=0):
    image = Image.new("L", (FINE * side,) * 2, int(level))
    return image, ImageDraw.Draw(image)


def _recorded(rng, canvas, softest=0.6):
    """The canvas on the sensor's pixels, with the slight softness that any scene in focus has."""
    image = np.asarray(canvas.convert("F").reduce(FINE), float)
    return ndimage.gaussian_filter(image, rng.uniform(0.1, softest))


def _lit(rng, image):
    """Uneven light, and a surface with some grain."""
    side = len(image)
    grain = rng.uniform(0, 0.05) * (rng.random() < 0.6) * clouds(rng, side, rng.uniform(0.5, 2.5), 0.4)
    return (image * (1 + rng.uniform(0, 0.12) * clouds(rng, side, 5) + grain)).clip(0, 255)


def _outline(rng, centre, long, short, corners=24, rough=0.0):
    turns, angle = np.arange(corners) * 2 * np.pi / corners, rng.uniform(0, np.pi)
    wobble = 1 + rough * np.sin(rng.integers(2, 6) * turns + rng.uniform(0, 7))
    points = (long * np.cos(turns) + 1j * short * np.sin(turns)) * wobble * np.exp(1j * angle)
    return (FINE * (np.c_[points.real, points.imag] + centre)).ravel().tolist()


def _walk(rng, start, length, bend, angle=None):
    turns = np.cumsum(rng.normal(0, bend / 2, int(4 * length) + 2))
    turns += rng.uniform(0, 7) if angle is None else angle
    return start + np.cumsum(np.c_[np.sin(turns), np.cos(turns)], 0) / 4


def _splat(side, places, light, sigma):
    """Points as Gaussians of that sigma; with none, each on its nearest pixel."""
    fine = FINE if sigma else 1
    cells = np.floor(places * fine).astype(int)
    inside = ((cells >= 0) & (cells < fine * side)).all(1)
    light = np.broadcast_to(light, len(places))[inside]
    image = np.bincount(cells[inside] @ [fine * side, 1], light, (fine * side) ** 2).astype(np.float32)
    image = image.reshape(fine * side, -1)
    for _ in range(2 * bool(sigma)):
        image = ndimage.gaussian_filter1d(image, FINE * sigma, axis=1)[:, 1::FINE].T
    return image.astype(float)


def _glowing(rng, image, haze=0.15):
    """Emitted light over a background, which may be hazy."""
    image = image / max(image.max(), 1e-9)
    if rng.random() < 0.5:
        mist = np.exp(0.6 * clouds(rng, len(image), rng.uniform(3, 5), 3))
        image = image + between(rng, 0.03, 1) * haze * mist / mist.max()
    image = image + between(rng, 0.003, 0.15)
    return 255 * image / image.max()


def photo(rng, side):
    return 255 * (_cut(rng, side, PHOTOS) / 255) ** between(rng, 0.7, 1.5)


def texture(rng, side):
    if rng.random() < 0.6:
        return _cut(rng, side, ["brick", "grass", "gravel"])
    field = clouds(rng, 2 * side, rng.uniform(1.5, 3.5), rng.uniform(0.5, 3))
    field = np.tanh(between(rng, 1, 20) * (np.sin(3 * field) if rng.random() < 0.4 else field))
    return _lit(rng, 128 + rng.uniform(30, 100) * field.reshape(side, 2, side, 2).mean((1, 3)))


def printed(rng, side):
    if rng.random() < 0.12:
        return _cut(rng, side, ["page", "text"], 1)
    paper, ink = (rng.uniform(170, 250), rng.uniform(5, 80))[:: 1 if rng.random() < 0.85 else -1]
    (canvas, pen), height = _canvas(side, paper), between(rng, 9, 30)
    font, bold = ImageFont.load_default(round(FINE * height)), int(rng.choice([0, 0, 1]))
    letters = list("eeeettaaooiinnsshrdl" + string.ascii_lowercase + " " * 9 + "TAS,.1")
    for top in np.arange(0, side, height * rng.uniform(1.1, 1.8)):
        line = "".join(rng.choice(letters, int(2.4 * side / height * min(rng.uniform(0.4, 4), 1))))
        pen.text((0, FINE * top), line, int(ink), font, stroke_width=bold)
    angle = rng.choice([0, rng.normal(0, 4), rng.uniform(0, 360)], p=[0.45, 0.4, 0.15])
    image = _recorded(rng, canvas.rotate(angle, fillcolor=int(paper)))
    return _lit(rng, image) if rng.random() < 0.6 else image


def repeats(rng, side):
    """Bricks, meshes, chequers, dots and weaves, a little bent."""
    angle, period = rng.choice([0, rng.uniform(0, np.pi)]), between(rng, 7, 36)
    y, x = np.indices((2 * side,) * 2, np.float32) / np.float32(2 * period)
    y, x = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
    bend = rng.choice([0, 0.03, 0.15]) * np.kron(clouds(rng, side, 6), np.ones((2, 2)))
    y, x, bar = y + bend, x / rng.choice([1, rng.uniform(1, 3)]) + bend.T, rng.uniform(0.1, 0.35)
    kind = rng.integers(5)
    x = x + (kind == 0) * 0.5 * np.floor(y)
    if kind < 2:
        shape = (y % 1 > bar) & (x % 1 > bar / (2 - kind))
    elif kind == 2:
        shape = (np.floor(y) + np.floor(x)) % 2
    elif kind == 3:
        shape = np.hypot(y % 1 - 0.5, x % 1 - 0.5) < bar + 0.1
    else:
        shape = np.where((np.floor(y) + np.floor(x)) % 2, y % 0.5 > bar / 2, x % 0.5 > bar / 2)
    tones = 1 - rng.uniform(0, 0.6) * rng.random((64, 64))
    image = shape * tones[np.floor(y).astype(int) % 64, np.floor(x).astype(int) % 64]
    low, high = (rng.uniform(10, 90), rng.uniform(140, 240))[:: rng.choice([1, -1])]
    image = low + (high - low) * image.reshape(side, 2, side, 2).mean((1, 3))
    return _lit(rng, ndimage.gaussian_filter(image, rng.uniform(0.2, 0.6)))


def leaves(rng, side):
    """The dead leaves model: shapes of all sizes that hide each other."""
    (canvas, pen), least = _canvas(side, 128), between(rng, 1.5, 8)
    corners = rng.choice([3, 4, 24, 24])
    for radius in np.minimum(
        least / np.sqrt(rng.random(min(int(0.25 * side**2 / least**2), 1200))), side / 4
    ):
        shape = _outline(rng, rng.uniform(0, side, 2), radius, radius * rng.uniform(0.4, 1), corners)
        pen.polygon(shape, int(rng.uniform(15, 240)))
    return _lit(rng, _recorded(rng, canvas))


def soft(rng, side):
    """Mist, skin, tissue: smooth by nature, with a few sharp things or none."""
    if rng.random() < 0.4:
        return _cut(rng, side, ["moon", "retina", "cell"], 3)
    image = 128 + 35 * clouds(rng, side, rng.uniform(2.6, 4.2))
    canvas, pen = _canvas(side)
    for radius in between(rng, 2, 40, rng.integers(0, 8)):
        pen.polygon(_outline(rng, rng.uniform(0, side, 2), radius, radius / 2, rough=0.2), 255)
    return (image + rng.uniform(-0.3, 0.3) * _recorded(rng, canvas)).clip(0, 255)


def night(rng, side):
    """A dark photograph with lamps far brighter than white."""
    count = rng.integers(3, 30)
    lamps = _splat(
        side, rng.uniform(0, side, (count, 2)), between(rng, 1e4, 4e5, count), rng.uniform(0.6, 1.5)
    )
    return rng.uniform(120, 255) * (photo(rng, side) / 255) ** rng.uniform(1.3, 2.2) + 3 + lamps


def drawing(rng, side):
    """Lines and boxes, as in a diagram or on a screen."""
    canvas, pen = _canvas(side, rng.choice([30, 200, 240]))
    for _ in range(rng.integers(15, 60)):
        corners = FINE * np.sort(rng.uniform(-20, side + 20, (2, 2)), 0)
        tone, width = int(rng.uniform(0, 255)), int(FINE * between(rng, 1, 4))
        if rng.random() < 0.4:
            pen.line(rng.permuted(corners, axis=0).ravel().tolist(), tone, width)
        else:
            fill = int(rng.uniform(0, 255)) if rng.random() < 0.3 else None
            (pen.rectangle if rng.random() < 0.6 else pen.ellipse)(
                corners.ravel().tolist(), fill, tone, width
            )
    return _recorded(rng, canvas)


def _tiling(rng, side):
    """The nearest seed of each pixel, and the distance to its cell's wall."""
    seeds = rng.uniform(0, side, (int((side / between(rng, 12, 45)) ** 2) + 3, 2))
    distances, nearest = spatial.KDTree(seeds).query(np.indices((side, side)).reshape(2, -1).T, 2)
    apart = np.linalg.norm(seeds[nearest[:, 0]] - seeds[nearest[:, 1]], axis=1)
    wall = np.diff(distances**2)[:, 0] / 2 / apart
    return nearest.T.reshape(2, side, side), wall.reshape(side, side)


def grains(rng, side):
    """A polished section of rock or metal."""
    nearest, wall = _tiling(rng, side)
    own, other = rng.uniform(40, 230, nearest.max() + 1)[nearest]
    image = other + (own - other) * np.minimum(0.5 + wall / rng.uniform(1, 1.8), 1)
    return _lit(rng, image * (1 - rng.uniform(0, 0.6) * np.exp(-(wall**2))))


def membranes(rng, side):
    nearest, wall = _tiling(rng, side)
    image = np.exp(-0.5 * (wall / rng.uniform(0.5, 1)) ** 2 + 0.3 * clouds(rng, side, 3, 2))
    return _glowing(rng, image + rng.uniform(0, 0.25, nearest.max() + 1)[nearest[0]])


def cells(rng, side):
    """Nuclei or whole cells: flat or domed, plain or mottled, some with bright bodies inside."""
    (canvas, pen), radius = _canvas(side), between(rng, 4, 26)
    rough, oval = rng.uniform(0, 0.12), rng.uniform(0.5, 0.95)
    for _ in range(int(between(rng, 0.08, 0.8) * side**2 / (3 * radius**2)) + 3):
        long = radius * np.exp(rng.normal(0, 0.2))
        shape = _outline(rng, rng.uniform(0, side, 2), long, long * rng.uniform(oval, 1), rough=rough)
        pen.polygon(shape, int(rng.uniform(80, 255)))
    image = _recorded(rng, canvas, 0.9)
    if rng.random() < 0.4:
        image *= (ndimage.gaussian_filter(image, radius / 3) / 255) ** rng.uniform(0.5, 1.5)
    mottle = clouds(rng, side, rng.uniform(0, 2.5), between(rng, 0.6, 3))
    image *= np.exp(rng.uniform(0, 0.35) * mottle)
    if rng.random() < 0.3:
        bodies = _splat(side, rng.uniform(0, side, (side**2 // 250, 2)), 1, between(rng, 0.7, 2))
        image *= 1 + rng.uniform(1, 4) * bodies / bodies.max()
    return _glowing(rng, image)


def filaments(rng, side):
    count, bend = int(between(rng, 8, 90) * side / 200), between(rng, 0.01, 0.15)
    paths = [_walk(rng, rng.uniform(0, side, 2), between(rng, 30, 300), bend) for _ in range(count)]
    light = np.repeat(np.exp(rng.normal(0, rng.uniform(0.1, 0.7), count)), list(map(len, paths)))
    places = np.concatenate(paths)
    if rng.random() < 0.3:
        light *= rng.exponential(1, len(light)) ** 2
    return _glowing(rng, _splat(side, places, light, rng.uniform(0.4, 0.95)))


def neurites(rng, side):
    """Branching tubes of many widths, with swellings."""
    (canvas, pen), starts = _canvas(side), list(rng.uniform(0, side, (4, 2)))
    thickest = between(rng, 2, 12)
    for index in range(rng.integers(8, 40)):
        path = _walk(rng, starts[rng.integers(len(starts))], between(rng, 20, 250), 0.1)[::12]
        width, tone = max(thickest / (1 + index) ** 0.5, 1), int(rng.uniform(60, 255))
        pen.line((FINE * path).ravel().tolist(), tone, round(FINE * width), "curve")
        pen.polygon(_outline(rng, path[-1], *(width * rng.uniform(0.8, 2.5, 2))), tone)
        starts += list(path[:: max(len(path) // 3, 1)])
    return _glowing(rng, _recorded(rng, canvas, 0.8) * np.exp(0.25 * clouds(rng, side, 2, 1.5)))


def rods(rng, side):
    """Bacteria and mitochondria: filled, rounded or with only their walls stained."""
    (canvas, pen), width = _canvas(side), between(rng, 2, 10)
    long, bend, hollow = between(rng, 1.2, 6), rng.choice([0, 0.08]), rng.random() < 0.15 and width > 5
    for _ in range(int(between(rng, 0.03, 0.5) * side**2 / (long + 1) / width**2) % 500 + 5):
        path = _walk(rng, rng.uniform(0, side, 2), width * long * rng.uniform(0.5, 1.4), bend)
        path, tone = FINE * path[np.linspace(0, len(path) - 1, 5).astype(int)], rng.uniform(90, 255)
        for across, level in [(width, tone), (width - 2.5, tone / 3)][: 1 + hollow]:
            pen.line(path.ravel().tolist(), int(level), round(FINE * across))
            for end in path:
                pen.circle(end.tolist(), FINE * across / 2 - 0.5, int(level))
    image = _recorded(rng, canvas, 0.85)
    if rng.random() < 0.4:
        image *= ndimage.gaussian_filter(image, width / 3) ** rng.uniform(0.5, 1.5)
    return _glowing(rng, image)


def blobs(rng, side):
    """Vesicles, beads and small nuclei, sparse or crowded: balls, shells or discs seen in projection."""
    image, radius, spread = np.zeros((2 * side + 128,) * 2), between(rng, 1.5, 7), rng.uniform(0.03, 0.3)
    power, shell = rng.choice([0.15, 0.5, 0.5, 1]), rng.random() < 0.15
    for _ in range(min(int(between(rng, 0.02, 0.6) * side**2 / (3 * radius**2)) + 8, 500)):
        a, b = np.minimum(2 * radius * np.exp(rng.normal(0, spread) + rng.normal(0, spread / 2, 2)), 30)
        reach, angle = int(max(a, b)) + 1, rng.uniform(0, np.pi)
        y, x = np.ogrid[-reach : reach + 1, -reach : reach + 1]
        y, x = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
        squares = (y / a) ** 2 + (x / b) ** 2
        ball = np.maximum(1 - squares, 0) ** power - shell * np.maximum(0.6 - squares, 0) ** power
        top, left = rng.integers(0, 2 * side + 64, 2)
        image[top : top + len(ball), left : left + len(ball)] += ball * np.exp(rng.normal(0, 0.3))
    image = image[64:-64, 64:-64].reshape(side, 2, side, 2).mean((1, 3))
    return _glowing(rng, ndimage.gaussian_filter(image, rng.uniform(0.1, 0.7)))


def _point_size(rng):
    return 0 if rng.random() < 0.12 else rng.uniform(0.5, 0.95)


def puncta(rng, side):
    """Spots too small to resolve, alone, among larger ones, or inside cells."""
    count = int(between(rng, 25, 700) * (side / 200) ** 2)
    light = np.exp(rng.normal(0, rng.uniform(0.15, 0.9), count))
    image = _splat(side, rng.uniform(0, side, (count, 2)), light, _point_size(rng))
    if rng.random() < 0.3:
        larger = _splat(side, rng.uniform(0, side, (count // 3, 2)), light[: count // 3], rng.uniform(1, 2))
        image += rng.uniform(0.2, 1) * larger * image.max() / larger.max()
    if rng.random() < 0.3:
        body = cells(rng, side) / 255
        image = image * (body if rng.random() < 0.5 else 1) + between(rng, 0.03, 0.4) * image.max() * body
    return _glowing(rng, image, 0.3)


def stars(rng, side):
    """Many faint stars and few bright ones, perhaps over a nebula and some galaxies."""
    count = int(between(rng, 25, 1200) * (side / 200) ** 2)
    light = np.minimum(rng.random(count) ** -rng.uniform(0.6, 1.3), between(rng, 15, 1000))
    image = _splat(side, rng.uniform(0, side, (count, 2)), light, _point_size(rng))
    if rng.random() < 0.5:
        image += between(rng, 0.02, 0.4) * image.max() * _galaxies(rng, side, rng.integers(1, 8))
    return _glowing(rng, image)


def _galaxies(rng, side, count):
    image, (y, x) = np.zeros((side, side)), np.ogrid[:side, :side]
    for row, column in rng.uniform(0, side, (count, 2)):
        place = (x - column + 1j * (y - row)) * np.exp(1j * rng.uniform(0, np.pi)) / between(rng, 1.5, 12)
        image += rng.uniform(0.2, 1) * np.exp(-np.hypot(place.real, place.imag / rng.uniform(0.3, 1)))
    return image / image.max()


def deep_field(rng, side):
    """Galaxies with hardly a star."""
    return _glowing(rng, _cut(rng, side, ["hubble_deep_field"], 3) ** rng.uniform(1.2, 2.2), 0.02)
