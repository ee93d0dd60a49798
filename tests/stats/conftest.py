def pytest_configure(config):
    config.addinivalue_line("markers", "simulation: draws many trials, so mutation testing leaves it out")
