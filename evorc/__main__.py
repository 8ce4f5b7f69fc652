from evorc.cli import main

main()
