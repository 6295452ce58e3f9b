"""The distribution p(v_n), from the whole of the generating function G(r)."""
