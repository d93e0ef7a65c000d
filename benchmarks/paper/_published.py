"""The results of Hays, Laufer, Barocas and Raghavan, for comparison."""

from typing import NamedTuple


class Published(NamedTuple):
    gap: float
    sd: float
    miscoverage: float
    accuracy: float | None = None


# Their ACS (employment, Alabama) and HMDA (New York) are not the sets that we use.
PUBLISHED = {
    ("Adult", "LR"): Published(0.098, 0.010, 0.006, 0.824),
    ("Adult", "RF"): Published(0.060, 0.013, 0.077, 0.818),
    ("Adult", "GBT"): Published(0.109, 0.013, 0.006, 0.821),
    ("Adult", "FL-LR"): Published(0.100, 0.046, 0.219, 0.824),
    ("Adult", "FL-RF"): Published(0.066, 0.037, 0.273, 0.819),
    ("Adult", "FL-GBT"): Published(0.096, 0.030, 0.146, 0.821),
    ("ACS", "LR"): Published(0.073, 0.015, 0.161),
    ("ACS", "RF"): Published(0.032, 0.014, 0.381),
    ("ACS", "GBT"): Published(0.063, 0.013, 0.196),
    ("ACS", "FL-LR"): Published(0.069, 0.042, 0.400),
    ("ACS", "FL-RF"): Published(0.029, 0.019, 0.484),
    ("ACS", "FL-GBT"): Published(0.040, 0.025, 0.475),
    ("HMDA", "LR"): Published(0.300, 0.021, 0.0),
    ("HMDA", "RF"): Published(0.192, 0.052, 0.0),
    ("HMDA", "GBT"): Published(0.194, 0.013, 0.0),
    ("HMDA", "FL-LR"): Published(0.241, 0.058, 0.0),
    ("HMDA", "FL-RF"): Published(0.164, 0.067, 0.045),
    ("HMDA", "FL-GBT"): Published(0.177, 0.026, 0.0),
}
