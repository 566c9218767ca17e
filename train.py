"""The command line in a checkout. Try `python train.py --help`."""

from deepcva.cli.main import main

if __name__ == "__main__":
    main()
