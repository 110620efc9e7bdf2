"""Users' files and data. Whatever they say about themselves is used, or a message says why it is not.

Every reader takes the same four steps:

1. Decode: `text.py` gives a file's text, and `formats/` the tables in it or in data from `in_memory.py`.
2. Find the table: `formats/sources.py` chooses one, and `tables/header.py` or `tables/matrix.py` lays it out.
3. Name its columns, with their units: `tables/columns.py`, on `names.py` and `units.py`.
4. Convert: `positions.py` and `movement.py` through `coordinates.py`; `gains.py`, `links.py` and
   `delivery.py` through `pairs.py`; or `traffic.py`.

A file that a release has read right must stay readable. So a new doubt about a reading that is often right is
a warning, and only a reading that is surely wrong is refused: see `Table.doubt`.
"""

from netsim.readers.delivery import read_delivery_ratios as read_delivery_ratios
from netsim.readers.describe import describe as describe
from netsim.readers.gains import read_gains as read_gains
from netsim.readers.links import read_link_rates as read_link_rates
from netsim.readers.movement import read_movement as read_movement
from netsim.readers.options import ReadOptions as ReadOptions
from netsim.readers.options import TrafficOptions as TrafficOptions
from netsim.readers.positions import read_positions as read_positions
from netsim.readers.results import LinkRates as LinkRates
from netsim.readers.text import read_json as read_json
from netsim.readers.text import read_text as read_text
from netsim.readers.traffic import read_traffic as read_traffic
