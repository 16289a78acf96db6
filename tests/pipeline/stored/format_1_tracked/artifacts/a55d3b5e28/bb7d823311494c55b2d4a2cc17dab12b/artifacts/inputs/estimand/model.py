def log_density(x, width=1.0):
    return -((x / width) ** 2).sum(axis=1) / 2


def square(x):
    return x[:, 0] ** 2
