# yaml-language-server: $schema=../../docs/suite.schema.json
version: 1
device:
  nftables: rules.nft
zones:
  lan: { address: [198.18.0.254/24, "2001:2:0:18::fe/64"] }
  guest: { address: 198.18.1.254/24 }
  wan: { address: [198.19.0.254/24, "2001:2:0:19::fe/64"], default: true }
cases:
  - lan > wan tcp 80,443 pass
  - lan > wan udp 53,123 pass
  - lan > wan icmp pass
  - lan > wan tcp 25,445 reject
  - guest > wan tcp 443 pass
  - guest > lan tcp 1-1024 block
  - guest > 198.18.0.20 tcp 631 pass
  - guest > self udp 53 pass
  - guest > self tcp 22,443 drop
  - lan > self tcp 22,443 pass
  - lan > guest icmp block
  - wan > lan tcp 22,80,3389 block
  - wan > lan udp 1-1024 block
  - wan > self tcp 22 drop
  - wan > self udp 51820 pass
  - wan > self icmp pass
  - wan:198.18.0.7 > self tcp 22 block
  - self > wan udp 53 pass
  - name: the site is published
    flow: wan > 198.19.0.254 tcp 443
    expect: pass
    arrives: { to: "198.18.0.10:8443" }
  - name: the LAN is hidden
    flow: lan > wan tcp 443
    expect: pass
    arrives: { from: 198.19.0.254 }
