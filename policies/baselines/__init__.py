"""The built-in policies that DADP is compared with, and their tuning."""
