"""Users' files. Whatever a file says about itself is used, or the file is refused.

Every reader takes the same four steps:

1. Decode: `text.py` gives the text, and `formats/` the tables in it.
2. Find the table: `formats/sources.py` chooses one, and `tables/header.py` or `tables/matrix.py` lays it out.
3. Name its columns, with their units: `tables/columns.py`, on `names.py` and `units.py`.
4. Convert: `positions.py`, `gains.py`, `links.py`, `delivery.py`, `movement.py` or `traffic.py`.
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
