from truemean_cli.main import main

main()
