"""Attitude and rate from GPS differential phase and Doppler (Stephens 2000), with integer ambiguities resolved."""
