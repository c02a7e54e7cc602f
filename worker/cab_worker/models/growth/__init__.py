"""Reliability growth: repairable systems that fail, are repaired and redesigned, and age all the while."""
