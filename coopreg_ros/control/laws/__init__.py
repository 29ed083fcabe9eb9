"""The paper's observers and regulators."""
