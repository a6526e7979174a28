"""`python -m prosumer_env` is the `prosumer-env` command."""

from prosumer_env.cli import main

if __name__ == "__main__":
    main()
