from butterfish_sca.cli.main import main

if __name__ == "__main__":
    main()
