"""Finds a minimum of any cost, and judges whether its errors can be trusted."""
