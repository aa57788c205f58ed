pipeline:
  type: chain
  transforms:
    - type: Create
      config:
        elements:
          - {name: apple, sweet: 8.0, sour: 2.0, bitter: 0.0}
          - {name: pear, sweet: 7.0, sour: 1.0, bitter: 0.0}
          - {name: lemon, sweet: 1.0, sour: 9.0, bitter: 2.0}
          - {name: radicchio, sweet: 1.0, sour: 0.0, bitter: 9.0}
    - type: SelectSubset
      config:
        k: 3
        objective: feature-based
    - type: AssertEqual
      config:
        elements:
          - {name: apple, sweet: 8.0, sour: 2.0, bitter: 0.0}
          - {name: lemon, sweet: 1.0, sour: 9.0, bitter: 2.0}
          - {name: radicchio, sweet: 1.0, sour: 0.0, bitter: 9.0}

providers:
  - type: python
    config: {}
    transforms:
      SelectSubset: subsieve.beam.SelectSubset
