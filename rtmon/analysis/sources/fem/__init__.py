"""Finite-element EEG lead fields of labelled volumes, with lesions and skull defects."""
