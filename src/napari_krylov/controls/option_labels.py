"""Plain labels for options, by the title of their group."""

COMMON = {
    "Edges, range and precision": {
        "boundary": "Beyond the frame",
        "black": "Black level",
        "white": "White level",
        "colours": "Are colours",
        "adapt_psf": "PSF by frame",
        "dtype": "Precision",
    },
}
AUTO = {
    "": {"prior": "Scene (prior)", "noise": "Kind of noise"},
    "Detail": {
        "mu": "Weight (mu)",
        "feature_size": "Feature size",
        "texture": "Texture",
        "nonnegative": "Nonnegative",
        "ground": "No dark rings",
        "contrast": "Contrast",
    },
    "Camera and noise": {
        "noise_level": "Noise level",
        "gain": "Gain",
        "offset": "Offset",
        "saturation": "Saturates at",
        "noise_correlation": "Noise grain",
        "colour_correlation": "Colour grain",
        "uneven_noise": "Uneven noise",
    },
    "Bad pixels": {
        "hot_pixels": "Hot pixels",
        "blank_margins": "Blank margins",
        "random_rate": "Random share",
        "salt_pepper_rate": "Stuck share",
        "salt": "Stuck high at",
        "pepper": "Stuck low at",
    },
    "Flaws of a stack": {"flicker": "Lamp flicker", "bleaching": "Bleaching", "row_shift": "Odd rows' shift"},
    "Stopping": {"max_iterations": "Max iterations", "tolerance": "Tolerance"},
    **COMMON,
}
