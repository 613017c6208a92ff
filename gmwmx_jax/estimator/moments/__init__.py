"""The noise from its wavelet variance: the empirical one, its expectation K γ, and their match."""
