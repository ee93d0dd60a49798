def pytest_configure(config):
    config.addinivalue_line("markers", "simulation: draws or refits many trials, so mutation testing leaves it out")
