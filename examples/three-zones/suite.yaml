# yaml-language-server: $schema=../../docs/suite.schema.json
version: 1
device:
  iptables: rules.v4
  ip6tables: rules.v6
zones:
  lan: { address: [198.18.0.254/24, "2001:2:0:18::fe/64"] }
  dmz: { address: 198.18.1.254/24 }
  wan: { address: [198.19.0.254/24, "2001:2:0:19::fe/64"], default: true }
cases:
  - lan > wan tcp 80,443 pass
  - lan > wan icmp pass
  - lan > dmz tcp 22,25,8080 pass
  - wan > lan tcp 1-65535 block
  - wan > self tcp 22 drop
  - 198.18.0.5 > self tcp 22 pass
  - lan > self tcp 22 drop
  - dmz > 198.18.0.7 udp 53 reject
  - dmz > wan udp 53 pass
  - dmz > wan tcp 25 reject
  - 198.18.1.2 > wan tcp 25 pass
  - wan:198.18.0.7 > 198.18.1.2 tcp 25 drop
  - { name: the site is published, flow: wan > 198.19.0.254 tcp 80, expect: pass, arrives: { to: "198.18.1.1:8080" } }
  - { name: mail comes in, flow: wan > 198.19.0.254 tcp 25, expect: pass, arrives: { to: "198.18.1.2:25" } }
  - { flow: lan > wan tcp 443, expect: pass, arrives: { from: 198.19.0.254 } }
