"""Many runs of one scenario: which they are, how they are batched and spread, and their report."""
