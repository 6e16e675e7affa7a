version: 1
title: A split bearer in EN-DC slows to what the secondary node asks for, and repairs its losses
duration: 5s

nodes: [menb, sgnb]

links:
  - name: x2
    nodes: {menb: 198.51.100.1/24, sgnb: 198.51.100.2/24}
    delay: 5ms
    jitter: 1ms
    rate: 1Gbit/s

traffic:
  - {name: bearer, kind: split, from: menb, to: sgnb, radio_rate: 20Mbit/s}

actions:
  - {at: 470ms, cut: x2, from: menb}
  - {at: 490ms, restore: x2}
  - {at: 1s, radio: bearer, rate: 2Mbit/s}
  # This cut takes a whole window, so only a poll can reveal the loss.
  - {at: 3s, cut: x2, from: menb}
  - {at: 3150ms, restore: x2}

expect:
  - {result: sending_rate, of: bearer, min: 1.8Mbit/s, max: 2.05Mbit/s}
  - {result: peak_buffer, of: bearer, max: 250000}
  - {result: x2_lost, of: bearer, min: 50}
  - {result: unreported, of: bearer, is: 0}
  - {result: reported_again, of: bearer, is: 0}
  - {result: lost, of: bearer, is: 0}
  - {result: duplicated, of: bearer, is: 0}
  - {event: final_frame, is: 1}
