def closed_form_eigenvalues(m, f, *a):
    return [f]


def closed_form_signal(m, s, r, f, *a):
    return [f]
