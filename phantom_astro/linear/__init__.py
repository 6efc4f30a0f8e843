"""The linear density field: power spectra, their variance and their correlation function."""

from ._spectrum import PowerSpectrum

__all__ = ["PowerSpectrum"]
