name: replacement
