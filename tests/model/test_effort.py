from hingeprox import Model


def test_a_batch_whose_category_has_left_the_spec_is_priced_and_refused():
    model = Model({"target": "y", "features": {"a": {}, "b": {}, "unit": {"type": "category"}}})
    batch = model.encoder.records([{"a": 1, "b": 2, "unit": "new", "y": 3}]).batch
    model.retune(features={"a": {}, "b": {}}, interactions=[["a", "b"]])
    assert 0 < model.work(batch) < 0.1
    assert model.fold([batch], [0.0])[0].cause == "stale"
