"""Published outbreak clusters. Each is also a study that `gwjax example` copies for editing."""

from pathlib import Path

from gwjax.evidence.read import read_clusters
from gwjax.evidence.sizes.table import Clusters

__all__ = ["measles", "mers", "plague"]


def mers() -> Clusters:
    """MERS in 2012-13: 42 clusters and 111 cases, by type "child" (under 20) and "adult", 12 of them untyped.

    Source: Cauchemez et al. (2014), Lancet Infectious Diseases 14:50, as coded by Okada and Nishiura
    (doi:10.5281/zenodo.20446753).
    """
    return read_clusters(models_folder() / "mers.csv")


def measles() -> Clusters:
    """Measles in the United States, 1997-99: the sizes of 165 clusters, 336 cases in all.

    Source: Gay et al. (2004).
    """
    return read_clusters(models_folder() / "measles.csv")


def plague() -> Clusters:
    """Pneumonic plague: the sizes of 19 outbreaks, recorded from two cases up; one is censored at 5,009.

    Source: Nishiura et al. (2012).
    """
    return read_clusters(models_folder() / "plague.csv")


def models_folder() -> Path:
    """Where the bundled studies are: beside the package in a checkout, and inside it once installed."""
    package = Path(__file__).resolve().parent
    checkout = package.parent / "models"
    return checkout if (checkout / "mers.toml").is_file() else package / "_models"
