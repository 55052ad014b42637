"""A copula's term for rows whose cells are intervals: by differences, and by quadrature."""
