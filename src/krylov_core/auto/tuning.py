"""The fitted numbers of `auto`. `benchmarks/tune_auto.py` scans each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The prior
    slope_band: float = 0.85
    shot_slope_band: float = 0.65
    bend_band: float = 0.6
    third_band: float = 0.8
    fourth_band: float = 1.5
    along_edges: float = 3.0
    along_relief: float = 0.6
    detail_knee: float = 5.3
    volume_knee: float = 8.0
    noise_knee: float = 0.125
    knee_exponent: float = 0.25
    shot_knee: float = 0.5
    chroma_weight: float = 2.1
    brightness_knee: float = 120.0
    volume_slope_band: float = 0.62
    volume_mixed_bands: float = 3.5
    faint: float = 30.0
    faint_relief: float = 0.6
    # The continuation schedule
    coupling: float = 0.18
    impulse_coupling: float = 0.13
    first_mu: float = 0.3
    clipped_threshold: float = 5000.0
    first_threshold: float = 30.0
    last_threshold: float = 6.0
    narrow_variance: float = 3.5
    most_divisor: float = 10.0
    clipped_divisor: float = 30.0
    longer_ramp: float = 0.2
    volume_coupling: float = 0.4
    volume_start: float = 0.4
    volume_threshold: float = 7.0
    points_threshold: float = 2.5
    # The rule for mu, from `benchmarks/fit_mu.py`
    plane_factor: float = 2.9
    volume_factor: float = 7.3
    sparse_volume_factor: float = 14.0
    otf_exponent: float = 0.7
    contrast_exponent: float = 0.25
    # The second stage
    wiener_reach: float = 42.0
    pilot_error: float = 0.5
    first_noise_factor: float = 2.8
    last_noise_factor: float = 1.5
    overlap: float = 1.1
    first_evident: float = 5.6
    last_evident: float = 11.0
    openness: float = 0.071
    full_texture: float = 0.92
    uncertain_texture: float = 0.77
    uncertain_noise: float = 0.55
    residual_share: float = 0.8
    coarse_noise: float = 5.0
    coarse_noise_factor: float = 2.0
    coarse_share: float = 0.9
    gap_boost: float = 0.5
    glare_shadow: float = 1.0
    glare_power: float = 2.0


TUNED = Tuning()


@dataclass(frozen=True)
class EmissionTuning:
    """`benchmarks/tune_emission.py` fits these. Lengths are in widths of the PSF."""

    # The prior
    variance: float = 1.5
    # The feature size at either end of a range of the spectrum's steepness
    steepness: tuple[float, float] = (-0.3, 0.5)
    sharp_size: float = 0.15
    volume_sharp_size: float = 0.7
    smooth_size: float = 2.0
    error_exponent: float = 0.8
    energy_window: float = 0.75
    light_window: float = 0.6
    faintest: float = 0.5
    least_error: float = 0.001
    least_slope: float = 0.1
    # The background
    envelope_window: float = 6.0
    # Wider than a nucleus, whose own haze would pass for background
    volume_window: float = 24.0
    crowding: float = 1.0
    haze_depth: float = 3.0
    # The continuation schedule
    steps: int = 48
    ramp: float = 0.75
    relaxation: float = 1.7
    coupling: float = 0.3
    coupling_rise: float = 15.0
    penalty: float = 5.0
    penalty_rise: float = 750000.0
    slope_penalty: float = 0.06
    first_window: float = 0.25
    first_precision: float = 0.1


EMISSION = EmissionTuning()
