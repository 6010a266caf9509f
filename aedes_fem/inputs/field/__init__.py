"""A programme's own records: trap counts, recaptures and release logs."""
