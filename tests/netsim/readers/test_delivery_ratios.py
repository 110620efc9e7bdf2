import numpy as np
import pytest

from netsim import InputError, readers

RATIOS = {"ab": 0.9, "bc": 0.25}


@pytest.mark.parametrize(
    "content",
    [
        "tx,rx,prr\na,b,0.9\nb,c,0.25\n",
        "src,dst,rate,PDR\na,b,4,0.9\nb,c,2,0.25\nc,a,1,\n",
        "from;to;Delivery ratio\na;b;0,9\nb;c;0,25\n",
        "tx,rx,prr (%)\na,b,90\nb,c,25\n",
        "tx,rx,pdr_percent\na,b,90\nb,c,25\n",
        "tx,rx,PRR %\na,b,90\nb,c,25\n",
        "tx,rx,prr\na,b,90%\nb,c,25 %\n",
        "tx,rx,prr\n,,%\na,b,90\nb,c,25\n",
        "tx,rx,delivery_ratio\na,b,0.8\na,b,1\nb,c,0.25\n",
        "a b 0.9\nb c 0.25\n",
        "prr (%),a,b,c\na,100,90,\nb,,100,25\nc,,,100\n",
        '[{"source": "a", "target": "b", "pdr": 0.9}, {"source": "b", "target": "c", "pdr": 0.25}]',
    ],
)
def test_ratios_are_read_as_fractions(reads_as, content):
    assert reads_as("delivery_ratios", content, RATIOS)


def test_a_channel_is_chosen_and_a_pair_may_run_both_ways(reads_as):
    content = "src,dst,channel,pdr\na,b,11,0.5\na,b,12,1\n"
    assert reads_as("delivery_ratios", content, {"ab": 0.5, "ba": 0.5}, measured_channel=11, symmetric=True)


@pytest.mark.parametrize(
    "content", ["tx,rx,rate,prr\na,b,3,90\nb,c,3,25\n", "tx,rx,rate,prr (%)\na,b,3,0.9\nb,c,3,0.25\n"]
)
def test_doubtful_percentages_are_refused_with_a_key_that_reads_them(saved, reads_as, advice, content):
    with pytest.raises(InputError, match="percentages") as refusal:
        readers.read_delivery_ratios(saved(content), readers.ReadOptions())
    (keys,) = advice(refusal.value)
    assert reads_as("delivery_ratios", content, RATIOS, **keys)
    assert reads_as("link_rates", content, {"ab": 3, "bc": 3}, **keys)


@pytest.mark.parametrize("cell", ["-0.1", "140", "inf"])
def test_a_ratio_outside_0_to_1_is_named(saved, cell):
    with pytest.raises(InputError, match=f"line 3: the delivery_ratio from 'b' to 'c' is {cell}, outside"):
        readers.read_delivery_ratios(saved(f"tx,rx,prr\na,b,0.5\nb,c,{cell}\n"), readers.ReadOptions())


def test_a_file_without_ratios_is_refused(saved):
    with pytest.raises(InputError, match="cannot tell which"):
        readers.read_delivery_ratios(saved("tx,rx,rate\na,b,1\nb,c,1\n"), readers.ReadOptions())


def test_a_matrix_of_ratios_keeps_its_zeros(tmp_path):
    np.save(path := tmp_path / "prr.npy", [[1, 0.5], [0, 1]])
    assert readers.read_delivery_ratios(path, readers.ReadOptions()).rows == [("1", "2", 0.5), ("2", "1", 0)]
