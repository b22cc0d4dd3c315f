"""Sizes beyond which work is refused before its memory is taken. Stated in docs/limits.md."""

MAX_FILE_BYTES = 64 * 2**20
# What a workbook, an archive or a compressed array may hold once it is unpacked.
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_LAYERS = 2_000_000
MAX_FIELDS = 20
MAX_EIGENVALUES = 1_000_000
# Numbers in one result or working array: modes × layers, times × points, unknowns × vectors.
MAX_VALUES = 50_000_000
# Eigenvalues × layers: some minutes of sweeps.
MAX_SWEEP_WORK = 10**10
MAX_HARMONIC = 100_000
# Harmonics that a gradient couples, counted with their multiplicity where its direction turns.
MAX_COUPLED_HARMONICS = 2000
MAX_MATRIX_MODES = 4000
MAX_ORDER = 24
MAX_UNKNOWNS = 1_000_000
# Elements × (order + 1)² × fields: about 1.5 GB while stepping.
MAX_ELEMENT_ENTRIES = 5_000_000
MAX_MESH_UNKNOWNS = 800_000
# Of the general solver on a mesh: cells × points × nodes × (dimension + 2) × fields. About 4 GB.
MAX_GENERAL_ENTRIES = 4 * 10**7
# What the factors of a mesh's matrices may take at one time.
MAX_FACTOR_BYTES = 5 * 10**9
MAX_CELLS = 1_500_000
MAX_STEPS = 2_000_000
# Steps × element entries, or steps × modes² × gradients: some minutes of stepping.
MAX_STEP_WORK = 2 * 10**9
# Of the general solver, on one level: its steps, and its steps × unknowns. Each is some minutes.
MAX_ADAPTIVE_STEPS, MAX_ADAPTIVE_WORK = 20_000, 5 * 10**7
MAX_PIECES = 20_000
# Smooth pieces of a function of time.
MAX_HISTORY = 1_000_000
