"""What the service refuses, and what each limit protects. `docs/limits.md` is checked against it.

The limits on a model's size are the library's, in `driftline.limits`.
"""

KIB = 1024
MIB = 1024 * KIB

# One request's URL and headers, which are held before any key is checked.
MAX_HEADER_BYTES = 64 * KIB
# How long its client may leave the reply unread.
MAX_STALL_SECONDS = 20

# One message. Parsed, JSON takes about five times its size.
MAX_MESSAGE_BYTES = 16 * MIB
MAX_MESSAGE_SAMPLES = 100_000
MAX_JSON_DEPTH = 32
# A value can be two bytes of text and eighty of memory, so bytes alone bound too little.
MAX_JSON_VALUES = 2_000_000
MAX_JSON_CONTAINERS = 500_000
# Redis serves nobody else while it takes a commit, so a wide system takes fewer samples at once.
MAX_COMMIT_BYTES = 32 * MIB

# One file that the page has read, which is answered whole.
MAX_TABLE_BYTES = 64 * MIB
MAX_TABLE_CELLS = 10_000_000
# The process that reads any uploaded file.
MAX_FILE_MEMORY_BYTES = 1536 * MIB
MAX_FILE_SECONDS = 60
# Fits of files, which a worker has done one at a time in such a process.
MAX_WORKER_FITS = 8
MAX_FIT_POINTS = 20_000

# One system. Its spec is parsed at every load, and its labels are in every list and scrape.
MAX_SPEC_BYTES = 2 * MIB
MAX_LABELS = 32
MAX_LABEL_NAME_LENGTH = 64
MAX_LABEL_VALUE_LENGTH = 256
MAX_RETENTION = 1_000_000
MAX_RETAINED_BYTES = 256 * MIB
MAX_THINNED_SAMPLES = 2048
MAX_ALARMS_KEPT = 1000
MAX_REPLAY_SECONDS = 20  # by the tracker's own rough cost; the system's samples wait meanwhile

# The fleet. A list or a scrape reads every id.
MAX_SYSTEMS = 100_000
MAX_PAGE_LENGTH = 1000
MAX_SILENCES = 1000  # each new alarm is compared with all
MAX_DELIVERY_BACKLOG = 100_000  # for each receiver

# Templates. Each worker keeps them all, and tries each on a topic that it has not seen.
MAX_TEMPLATES = 256
MAX_TEMPLATE_BYTES = 64 * KIB
MAX_TEMPLATE_TEXT_LENGTH = 1024
# Unless its `max_systems` says otherwise. A tag that is new each time leaves room for the others.
MAX_TEMPLATE_SYSTEMS = 50_000
MAX_REASONS_KEPT = 20

# One request in line protocol, which is parsed whole before any of it is stored.
MAX_LINE_BYTES = 256 * KIB
MAX_REQUEST_POINTS = 250_000
MAX_REQUEST_SYSTEMS = 25_000
# One MQTT message, which is parsed on the event loop.
MAX_PAYLOAD_BYTES = 1 * MIB
MAX_PAYLOAD_POINTS = 10_000
# One system's half-joined samples, which are written again with each commit.
MAX_WAITING_VALUES = 20_000
MAX_WAITING_SECONDS = 600

# One answer, which is built in memory.
MAX_HISTORY_VALUES = 5_000_000
MAX_SIMULATION_VALUES = 500_000  # samples times (parameters + channels); earlier ones get none
MAX_STEP_RESPONSES = 8
# Samples times the square of the parameters: a smoother keeps a matrix for each sample.
MAX_SMOOTHING_VALUES = 25_000_000

# One socket. Past the first two, it is not read until replies have gone out.
MAX_IN_FLIGHT_MESSAGES = 256
MAX_IN_FLIGHT_BYTES = 4 * MIB
MAX_WATCHES_PER_SOCKET = 10_000

# One worker. Past a queue's limit, a socket waits and a request gets 429.
MAX_CONNECTIONS = 20_000
MAX_SOCKETS = 10_000
MAX_WATCHES = 100_000
MAX_SYSTEM_QUEUE_MESSAGES = 4096
MAX_SYSTEM_QUEUE_BYTES = 32 * MIB
MAX_WORKER_QUEUE_BYTES = 128 * MIB
MAX_WORKER_UPLOAD_BYTES = 256 * MIB
MAX_WORKER_SOCKET_BYTES = 128 * MIB
MAX_WORKER_REPLY_BYTES = 256 * MIB
# How long a client that holds a share of these three may stand still while others need it.
CROWDED_STALL_SECONDS = 2.0
MAX_WORKER_POINT_BYTES = 256 * MIB
MAX_CACHE_BYTES = 640 * MIB  # unless --cache-mib says otherwise
